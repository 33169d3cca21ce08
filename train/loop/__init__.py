"""What runs inside a training process. Unlike the rest of `train`, these modules import torch."""
