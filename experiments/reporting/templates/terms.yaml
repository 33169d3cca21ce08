# What the terms about experiments mean. synth/reporting/templates/terms.yaml has those about data.

experiment:
  arm: One of the things that the experiment compares, such as a method or a data set.
  student: The model that is fine-tuned on an arm's data, and then scored.
  baseline: The arm against which the others are tested.
  seed 0, seed 1: >-
    Random seeds, which are unrelated to a method's seeds. Each gives another run of the same arm.
  scale: How large the run is, and with which models. The choices are demo, cpu, gpu and paper.

# The headings of tables.
heading:
  share of attempts kept: >-
    The examples in the arm's data.jsonl, out of all that its method attempted. “The data” below
    shows where the others went.
  training tokens: The tokens of all training examples, counted once however many epochs there are.
  optimizer steps: How many times the student's weights were updated.
  validation loss: The loss at the end of training, on examples that were not trained on.
  teacher tokens: The tokens of all prompts and replies, also for examples that were dropped.
  tokens for the kept examples: The teacher tokens that count towards the equal budget of the arms.
  peak memory of synthesis (GB): >-
    The main memory of the step's own process and those that it started, without a GPU's. A step that
    shared the command's process has no figure.
  uniformity: >-
    The variance of each instruction's distance to its nearest neighbour, by their embeddings. Lower
    is more even.
  nearest distance: The mean distance from an instruction to its nearest neighbour, by their embeddings.
  passes tests: The share of the examples tried whose code passes the tests that a tester wrote.
  judge accuracy: How often the judge agrees with the tests on whether a program is right.
  false accepts: The share of the programs that fail their tests which the judge calls right.
  false rejects: The share of the programs that pass their tests which the judge calls wrong.
  kappa: Cohen's kappa between the judge and the tests. 0 is chance, and 1 is full agreement.
  Distinct: The candidates that repeat no earlier one.
  Rated: The candidates that the scorer marked on all ten aspects.
  Best: The highest-ranked candidate from each piece of code.
  Quality: The score by which candidates are ranked, from the scorer's marks.
  Influence: How well an example's gradient agrees with that of the reference examples.

chart:
  instruction uncertainty: The mean change in a response's loss when words are dropped from its instruction.
  prediction probability: 1 over the mean loss of the response.
  t-SNE: A map on which similar instructions lie close together. Its axes have no unit.

status:
  no code: The reply is empty, or prose.
  syntax: The program does not parse or compile.
  wrong answer: The program gave a wrong value, or failed an assertion.
  exception: The program raised an exception, crashed, or exited before the tests ended.
  timeout: The program ran past the time limit.
  memory: The program ran past the limit on memory.
  cut off: The program failed, and the reply had reached the limit on tokens or its prompt did not fit.
