# One run on a cluster that the Dask operator creates and removes. Push the image of the
# Dockerfile to your registry, set its name and your bucket below, then:
#   kubectl create configmap fmado-experiment --from-file=sweep.toml
#   kubectl create secret generic fmado-s3 --from-env-file=s3.env
#   kubectl apply -f kubernetes.yaml
apiVersion: kubernetes.dask.org/v1
kind: DaskJob
metadata:
  name: fmado
spec:
  job:
    spec:
      containers:
        - name: client
          image: &image fmado:latest
          # The operator sets DASK_SCHEDULER_ADDRESS.
          command: [sh, -c]
          args:
            - exec fmado run /experiment/sweep.toml --store s3://my-bucket/sweep.zarr
              --scheduler "$DASK_SCHEDULER_ADDRESS"
          envFrom: &s3 [{ secretRef: { name: fmado-s3 } }]
          volumeMounts: [{ name: experiment, mountPath: /experiment }]
      volumes: [{ name: experiment, configMap: { name: fmado-experiment } }]
  cluster:
    spec:
      worker:
        replicas: 20
        spec:
          containers:
            - name: worker
              image: *image
              args: [dask, worker, --name, $(DASK_WORKER_NAME), --nthreads, "1"]
              envFrom: *s3
              resources: { requests: { cpu: "1", memory: 1Gi } }
      scheduler:
        spec:
          containers:
            - name: scheduler
              image: *image
              args: [dask, scheduler]
              ports:
                - { name: tcp-comm, containerPort: 8786 }
                - { name: http-dashboard, containerPort: 8787 }
              readinessProbe: { httpGet: { port: http-dashboard, path: /health } }
        service:
          type: ClusterIP
          selector: { dask.org/cluster-name: fmado, dask.org/component: scheduler }
          ports:
            - { name: tcp-comm, port: 8786, targetPort: tcp-comm }
            - { name: http-dashboard, port: 8787, targetPort: http-dashboard }
