#!/bin/bash
# Runs the client itself as a job, so that it outlives your login. After a time-out, submit
# it again: the run resumes.
#   sbatch slurm.sbatch sweep.toml /scratch/sweep.zarr slurm.toml
#SBATCH --job-name=fmado
#SBATCH --cpus-per-task=1
#SBATCH --mem=2G
#SBATCH --time=24:00:00
exec fmado run "$1" --store "$2" --cluster "$3"
