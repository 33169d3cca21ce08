# Tree-of-Evolution's. It loads only with code from its repository: embedder.trust_remote_code=true.
defaults:
  - minilm
  - _self_

model: Alibaba-NLP/gte-large-en-v1.5
