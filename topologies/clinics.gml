graph [
  node [
    id 0
    label "hub"
  ]
  node [
    id 1
    label "clinic A"
  ]
  node [
    id 2
    label "clinic B"
  ]
  node [
    id 3
    label "clinic C"
  ]
  node [
    id 4
    label "clinic D"
  ]
  edge [
    source 0
    target 1
  ]
  edge [
    source 0
    target 2
  ]
  edge [
    source 0
    target 3
  ]
  edge [
    source 0
    target 4
  ]
  edge [
    source 1
    target 2
  ]
  edge [
    source 3
    target 4
  ]
]
