# A suite without members, to which you add your own: `+benchmark@benchmark.members.NAME=custom`.

_target_: eval.benchmarks.Suite
members: {}
