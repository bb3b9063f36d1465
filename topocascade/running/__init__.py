"""The machinery that runs the many cascades of an experiment, in parallel and with checkpoints.

An experiment is described as a `job`: a list of tasks, each of which is done once in every `trial`,
that is, on every random sample of the system. The `runner` hands the tasks to threads or to a
cluster (`executors`), and stores their results in a file (`checkpoints`). Before such a file is
used again, `resuming` checks by a digest (`fingerprint`) that it belongs to the experiment, and
`earlier_releases` repairs what an older version wrote.
"""
