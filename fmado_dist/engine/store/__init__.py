"""How results are kept.

Files in a folder or a bucket, the manifest and Zarr metadata that describe them, the rules
for extending a store, the chunks of single cells and of tiles, the ledger of finished work,
mergeable moments, rewriting and verifying, and the claim that lets one run write at a time.
`stages` keeps the finished steps of an analysis.
"""
