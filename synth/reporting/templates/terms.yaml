# What the terms about data mean, by kind. A page explains those that it shows.
# A `*` stands for any text, and the first pattern that fits is taken.

data:
  teacher: The model that writes the data.
  example: An instruction with its response.
  seed: A task or piece of code from which a method starts.
  generation: How many rounds of the method lie between an example and its seed.
  step: A unit of work. Its output is kept in the store, a folder from which later runs reuse it.

stage:
  Attempted: Everything that the method began to write.
  Given: The rows of the data that was given.
  Accepted: Passed the method's own checks, and were needed.
  Paid for: Fit within the teacher tokens that each arm may use.
  Answered: Have a response.
  Clean: Passed the filters.
  Suit the student: Are neither too easy nor too hard for the student.
  Still clean: Match no benchmark task, now that they have the student's own answers.
  Selected: Were chosen by their rank, or at random.
  Short enough: Can be trained on within the limit on length.
  Cut to size: Remain after all data sets were cut to the same size.
  Can be spoiled: Allow both a planted bug and a swapped answer.
  Trained on: What the student saw, with any other data that was mixed in.

role:
  instructor (*): The instructor writes the tasks.
  coder (*): The coder answers the tasks.
  judge (*): The judge reads a task or its answer and rates it, without running any code.
  tester (*): The tester writes tests, which are then run.
  comparer (*): The comparer says whether a task is a benchmark's task in other words.
  reviewer (*): The reviewer says whether a function is well documented.
  scorer (*): The scorer marks an example on ten aspects.
  synthesizer (*): The synthesizer writes a task and its solution from a piece of code.
  student (*): The student tries each task before it is trained on it.

usage:
  Complete replies: Replies that the model finished, as opposed to those cut off or refused.
  From the prefix cache: The share of the tokens in that the server had seen before, and reused.
  Failed: Dropped by the method for a fault.
  Not needed: Dropped by the method without a fault, for example because it had enough.

operation:
  given: It came with the data.
  crossover: The teacher wrote a new task after reading several.
  mutation/*: The teacher rewrote one task to be harder, in the way that the name says.
  fusion/python: The teacher merged two Python tasks into one.
  fusion/all: The teacher merged two tasks, drawn from all seeds, into one.
  question: The teacher wrote a task from a piece of code.
  evolution: The teacher wrote a task that is meant to be harder and more unusual than its parent.
  snippet: The teacher wrote a task and its solution from a piece of code.
  concepts: The teacher listed the concepts in a piece of code, and wrote a task about them.
  inverse: The teacher wrote the task that an existing piece of code solves.
  self_instruct: The teacher continued a list of tasks.
  answer: The teacher answered a seed as it was.
  bug/*: A bug of this kind was planted in the response.
  swapped: The response is that of another task.

score:
  challenge: How hard the judge found the task, from 1 to 10.
  diversity: Ten times the task's distance from the nearest entry of another tree.
  quality: >-
    What the method ranks by. It is challenge plus diversity in Tree-of-Evolution, and comes from
    the scorer's marks in SCoder.
  "yes": The judge's probability that the code answers the instruction.
  attempts: How many answers were written until one passed its tests.
  repairs: How many times the answer was sent back to be corrected.
  confidence: How strongly the candidate answers and the tests agree on this answer.
  pass_rate: The share of the candidate answers that pass the tests that were kept.
  student_pass_rate: The share of the student's own answers that pass the tests.
  influence: How well the example's gradient agrees with that of the reference examples.
  perplexity: How unexpected the response is to the model. Lower is likelier.
  consistency: &aspect One of the scorer's ten marks, from 0 to 9.
  relevance: *aspect
  difficulty: *aspect
  code: *aspect
  correctness: *aspect
  conventions: *aspect
  clarity: *aspect
  comments: *aspect
  value: *aspect
  overall: *aspect

reason:
  # Nothing was wrong with these.
  beyond the target: Nothing was wrong with it, but the method already had as many as it needed.
  beyond the tokens: It did not fit within the teacher tokens that the arm may use.
  cut to equal size: It was left out at random, so that all data sets have the same size.
  not selected: Others were chosen, by their rank or at random.
  not the best: Another candidate from the same piece of code ranked higher.
  not collected: It was too close to a better task of its tree, or enough had been collected.
  no better than its parent: Its quality was no higher than that of the task that it came from.
  held out for validation: It measures the validation loss, and so is not trained on.
  in the validation file: The validation file has the same task.
  too easy for the student: The student passes its tests more often than the settings allow.
  too hard for the student: The student passes its tests less often than the settings require.
  # Copies
  duplicate: It repeats a seed or an earlier example.
  near duplicate: It shares most of its wording with an earlier example.
  too similar: Its instruction shares too many words, in order, with an earlier one.
  similar instruction: Its instruction means nearly the same as an earlier one, by their embeddings.
  repeated snippet: The same piece of code was drawn before.
  contaminated: It matches a benchmark's task or solution, which would inflate the score.
  contaminated seed: The seed holds a task of a benchmark that is scored or held out, so no teacher was asked about it.
  # Replies
  "*: cut off": The reply was unfinished, usually because it reached the limit on tokens.
  "*: prompt too long": The prompt did not fit the model's context.
  "*: refused": The model or its provider declined to answer.
  "*: empty reply": The reply had no text.
  "*: no task": No task could be read from the reply.
  "*: no solution": No solution could be read from the reply.
  "*: no concepts": No list of concepts could be read from the reply.
  "*: no code": The reply had no code.
  "*: no tests": No tests could be read from the reply.
  "*: no verdict": The reply said neither yes nor no.
  "*: no score": No rating could be read from the reply.
  "*: no ten marks": The reply lacked a mark from 0 to 9 for one of the ten aspects.
  "*: syntax error": The code in the reply does not parse.
  "*: uses the snippet": The task refers to a piece of code that the student will not see.
  "*: mentions its parent": The task refers to an earlier task or its scores, which the student will not see.
  "*: echoes the prompt": The task repeats words of the request to rewrite it.
  "*: adds nothing": The rewritten task adds nothing to its parent.
  "*: cannot be fused": The teacher said that the two tasks cannot be merged.
  "judge: no": The judge read the answer and called it wrong.
  "reviewer: no": The reviewer found the function poorly documented.
  # Code and tests
  task in another language: The task asks for another programming language than the chosen one.
  not Python: It is not about Python.
  no code in the answer: The seed's response has no code from which to write a task.
  no * code: The response has no code in this language.
  syntax error: The code does not parse.
  no program runs: No call of this name of the library ran on plain values.
  no arguments fit: The program gave no result that a task could show, on any arguments that were tried.
  the calls do not fit: The second call failed on the first one's result, or changed nothing.
  "*: fails the task's assertion": The answer to a plain task was wrong.
  does not compile: The code and its tests do not compile.
  tests fail: The code failed the tests that the tester wrote.
  tests time out: The code and its tests ran past the time limit.
  no answer passes its tests: Every answer that was tried failed its own tests.
  no agreement: Too few of the candidate answers and tests agree on one result.
  "agreement: several turns": It is a conversation, and only single answers can be compared.
  "agreement: no function to test": The answer defines nothing that a test could call.
  "agreement: no test that can fail": None of its tests can tell a right answer from a wrong one.
  no * to test: The response has no code in this language that parses.
  no tests: It has no tests with which to check the student's answers.
  unreadable *: This column does not hold a list of the right type.
  # Rows that cannot be used
  no instruction: The row has no instruction.
  no response: The row has no response.
  too long: It is longer than the limit, and a shortened one would teach the wrong thing.
  has tool calls: The conversation calls tools, which training does not support.
  every response has weight 0: All of its responses are marked as not to be learnt.
  refused by the chat template: The student's chat template does not allow this conversation.
  no influence*: Its influence could not be computed, for the reason that follows the colon.
  no perplexity*: Its perplexity could not be computed, for the reason that follows the colon.
  several answers: It has several responses, and only a single one can be spoiled.
  no place for a bug: No bug could be planted in its code.
  no answer to swap with: No other example has a response that could take the place of its own.
