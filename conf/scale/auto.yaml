# Stands for gpu, cpu or demo until core/config.py has looked at the machine.
