# Choose `gpu` or `cpu` to suit this machine. This file is only a placeholder: core/config/ makes
# the choice.
