version: 1
shapes:
  - name: hatchback
    class: car
    share: 0.9
    size_m: [4.3, 1.8, 1.5]
    size_sd_m: [0.3, 0.06, 0.06]
    parts:
      - [[-0.5, 0, 1], [0.5, 0, 1], [0.5, 0.5, 0.9], [0.1, 1, 0.7], [-0.4, 1, 0.7]]
  - name: tram
    class: tram
    share: 0.1
    size_m: [30, 2.4, 3.4]
    size_sd_m: [2, 0.05, 0.1]
    hinge: 0.1
    top_speed_mps: 20
    parts:
      - [[-0.5, 0, 1], [0.1, 0, 1], [0.1, 1, 1], [-0.5, 1, 1]]
      - [[0.1, 0, 1], [0.5, 0, 1], [0.5, 1, 1], [0.1, 1, 1]]
