defaults:
  - evalplus
  - _self_

subset: 40
