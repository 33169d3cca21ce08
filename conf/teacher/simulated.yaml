_target_: experiments.demo.teacher.SimulatedTeacher
error_rate: 0.1
latency_seconds: 0.0
concurrency: 64
budget_tokens: null
