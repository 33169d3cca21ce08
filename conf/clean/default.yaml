# Decontamination by text and by code structure, then exact and near deduplication.
#
# The filters run in this order. Decontamination comes first, so that every copy of a benchmark task
# is reported as contaminated and not as a duplicate.

overlap:
  _target_: synth.filters.overlap.TaskOverlap
  # Drop examples that contain much of one benchmark task's problem, solution or tests. Texts are
  # compared by their 6-grams of tokens.
  enabled: true
  # The fraction of that text's 6-grams that an example must contain. A 6-gram that several tasks
  # have counts for less.
  share: 0.6
  # A partial copy of a solution must also share more 6-grams than this, so that common idioms are
  # kept. The usual primality loop has about 35.
  longest_idiom: 40
  # The same minimum for a partial copy of a problem or its tests.
  longest_phrase: 24

structure:
  _target_: synth.filters.structure.SameStructure
  # Drop examples with a function that has the syntax tree of a benchmark solution, even under other
  # names and comments.
  enabled: true
  # Solutions with fewer syntax nodes than this are ignored, since anybody would write them.
  smallest: 16

ngram:
  _target_: synth.filters.overlap.NgramOverlap
  # Drop examples that share a word n-gram with a benchmark task. This is Qwen2.5-Coder's rule.
  enabled: false
  # The n-gram's length in words. null: only a text that equals the benchmark's in full matches.
  words: 10

python:
  _target_: synth.filters.language.OnlyPython
  # Drop examples that are not in Python.
  enabled: false

syntax:
  _target_: synth.filters.language.ValidSyntax
  # Drop examples whose response has no code in the language, or code with a syntax error.
  enabled: false
  # The language of the code. It takes the values of `synth.language`. null: Python.
  language: ${oc.select:synth.language,null}

exact:
  _target_: synth.filters.duplicates.ExactDuplicates
  # Drop exact duplicates. The first one stays.
  enabled: true

minhash:
  _target_: synth.filters.duplicates.NearDuplicates
  # Drop near-duplicates, found by MinHash over an example's text without its system prompt.
  enabled: true
  # The Jaccard similarity from which two examples count as duplicates.
  jaccard: 0.85
  # The length of a shingle, in tokens.
  shingle: 5

similar:
  _target_: synth.filters.duplicates.SimilarInstructions
  # Drop examples whose instruction is close to an earlier one by embedding.
  enabled: false
  # The embedder for the instructions.
  embedder: ${embedder}
  # The cosine similarity from which two instructions count as duplicates.
  cosine: 0.95

reworded:
  _target_: synth.filters.reworded.RewordedProblems
  # Drop paraphrases of benchmark problems, as Genetic-Instruct does: find the nearest problems by
  # embedding, then ask a teacher whether they are the same.
  enabled: false
  # The embedder for the instructions and the benchmark's problems.
  embedder: ${embedder}
  # The number of nearest problems that an example is compared with.
  neighbours: 3
  # Problems with a lower cosine similarity than this are not compared.
  cosine: 0.6
  # Sampling for the role that compares two problems. null: the cosine alone decides, which also
  # drops some examples that only share a topic.
  comparer: {temperature: 0.0, top_p: 1.0, max_tokens: 256}

execution:
  _target_: synth.filters.execution.PassesTests
  # Have a teacher write tests for each example, and drop it unless its code passes them in the
  # sandbox.
  enabled: false
  # The language of the code. It takes the values of `synth.language`. null: Python.
  language: ${oc.select:synth.language,null}
  # The time limit for one example's tests, in CPU seconds.
  seconds: 10.0
  # Sampling for the role that writes the tests.
  tester: {temperature: 0.0, top_p: 1.0, max_tokens: 1024}
  # The most times that a failing solution goes back to the teacher with its error.
  repairs: 0
  # Sampling for the role that repairs.
  coder: {temperature: 0.8, top_p: 0.95, max_tokens: 1024}

agreement:
  _target_: synth.filters.agreement.Agreement
  # Sample several solutions and tests for each task, run them against each other, and keep the
  # best-supported solution or none. A row may bring its own `candidates` and `tests`.
  enabled: false
  # What the tester writes: `assertions` (CodeT), or only inputs, on whose `outputs` the solutions
  # must agree (rStar-Coder).
  by: assertions
  # The number of solutions for each task, counting its own response.
  solutions: 8
  # The number of the tester's responses for each task. Each gives up to five cases.
  test_samples: 4
  # The lowest confidence at which a solution is kept. If none reaches it, one that passes all of
  # the row's own tests, or all of three or more from the tester, is kept. null: 0.6, but a row that
  # brings both `candidates` and `tests` keeps its best solution if that passes any test.
  min_confidence: null
  # The most times that the best solution of a task goes back to the teacher with its error.
  repairs: 0
  # The time limit for one solution on one case, in CPU seconds.
  seconds: 0.5
  # Sampling for the role that writes and repairs solutions. null: use only the rows' own.
  coder: {temperature: 0.8, top_p: 0.95, max_tokens: 1024}
  # Sampling for the role that writes the cases. null: use only the rows' own `tests`.
  tester: {temperature: 0.8, top_p: 0.95, max_tokens: 512}
  # Which built-in prompts to use: `examples` or `paper`. `prompts=` sets this.
  prompt_set: examples
  # The language of the code. Only Python can be verified by agreement.
  language: ${oc.select:synth.language,null}

select:
  _target_: synth.filters.selection.ByScore
  # Keep examples by a score that they already have. Set at least one of `at_least`, `below`, `top`
  # and `share`.
  enabled: false
  # The score's name: a key of the row's `scores`, or any numeric column.
  score: quality
  # Keep only scores of at least this. null: no lower bound.
  at_least: null
  # Keep only scores below this. null: no upper bound.
  below: null
  # Of the examples within those bounds, keep at most this many of the best. null: no limit.
  top: null
  # Of the examples within those bounds, keep this fraction, the best first. null: all.
  share: null
  # Treat the lowest scores as the best.
  lowest: false

# For a filter that asks a teacher: a folder whose files replace the built-in prompts of the same
# path. null: use the built-in ones.
#: NAME.prompts: null
# Which built-in prompts such a filter uses: `examples` or `paper`.
#: NAME.prompt_set: examples
