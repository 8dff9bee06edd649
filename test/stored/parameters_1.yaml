method: viterbi
classes: classes_1.yaml
seed: 5
step_s: 0.2
refine: false
