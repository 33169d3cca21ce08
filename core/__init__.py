"""What the stages share: the record, files, the step store, language models, the sandbox."""
