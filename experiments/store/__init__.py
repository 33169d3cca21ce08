"""`experiments.store`, which lists a store and prunes it.

`contents` reads what the store holds, and `users` finds the runs and jobs that use it. From both,
`plan` decides what may go, and `removal` removes that. `__main__` is the command and its tables.
"""
