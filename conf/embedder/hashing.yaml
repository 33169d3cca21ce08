_target_: experiments.demo.embedder.HashingEmbedder
width: 256
