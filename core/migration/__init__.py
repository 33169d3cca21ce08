"""Opening what the releases 0.1.0 and 0.2.0 stored. No other package knows that they existed.

Step folders are never renamed and their files never rewritten, since users' scripts, adapters and
the response cache refer to them by name. Instead, their settings and records are upgraded as they
are read, and a step is looked up under its earlier key. The few writes are atomic, so a kill at any
moment leaves a store that opens.

| Module | Upgrades |
| --- | --- |
| `names` | the names of classes and fields in saved settings |
| `steps` | keys, and decides which stored results are sound |
| `ids` | the ids under which responses about a user's rows are cached |
| `runs` | a run's config.yaml, and the list of its folder's files |
| `matching` | the settings of an arm that was matched by tokens |
| `records` | the files from which reports are built |
| `spending` | what has been spent of a budget |
"""
