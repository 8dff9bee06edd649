version: 1
name: Stored car
mount: vehicle
cameras:
- name: posed
  video: street.mp4
  start: 0.0
  intrinsics: lens.yaml
  position: [0, 0, 1.3]
  orientation: [0.5, -0.5, 0.5, -0.5]
