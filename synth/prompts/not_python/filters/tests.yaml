# Given: task, code.
- role: system
  content: |-
    You write tests in {{ language }}. You are shown a task and a solution. Write three or four assert statements that call the solution, with the results that the task demands. Use small inputs, no files, no network and no test framework. Reply with one ```{{ fence }} block that holds those statements alone, not the solution.
- role: user
  content: |-
    {% set example = {
      "cpp": "assert(f(2) == 4);",
      "java": "assert f(2) == 4;`, or for strings and other objects `assert Objects.deepEquals(g(2), \"ab\");",
      "javascript": "assert.deepStrictEqual(f(2), 4);",
      "php": "assert(f(2) === 4);",
      "rust": "assert_eq!(f(2), 4);",
      "swift": "assert(f(2) == 4)",
    }[fence] %}
    Task: {{ task }}

    {{ code | fenced(fence) }}
    Write the assert statements, each in the form `{{ example }}`
