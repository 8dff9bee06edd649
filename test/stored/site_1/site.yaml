version: 1
name: Stored street
start_time: '2026-06-03T07:30:00+02:00'
origin: {latitude: 45.6, longitude: 9.7}
region:
- [-12.0, -6.0]
- [12.0, -6.0]
- [12.0, 6.0]
- [-12.0, 6.0]
gates:
- name: west
  line:
  - [-7.0, 6.0]
  - [-7.0, -6.0]
- name: east
  line:
  - [7.0, 6.0]
  - [7.0, -6.0]
cameras:
- name: posed
  video: street.mp4
  start: 0.0
  intrinsics: lens.yaml
  position: [-5.0, -20.0, 11.0]
  orientation: [0.851116909, -0.10477728, 0.062852777, -0.510559749]
- {name: marked, video: street.mp4, start: 0.02, intrinsics: lens.yaml, landmarks: landmarks.csv}
