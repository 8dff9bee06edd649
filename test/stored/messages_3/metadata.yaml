rosbag2_bagfile_information:
  compression_format: ''
  compression_mode: ''
  custom_data: null
  duration:
    nanoseconds: 3
  files:
  - duration:
      nanoseconds: 3
    message_count: 4
    path: messages_3.mcap
    starting_time:
      nanoseconds_since_epoch: 1780464602500000000
  message_count: 4
  relative_file_paths:
  - messages_3.mcap
  ros_distro: rosbags
  starting_time:
    nanoseconds_since_epoch: 1780464602500000000
  storage_identifier: mcap
  topics_with_message_count:
  - message_count: 1
    topic_metadata:
      name: /posed/blobs
      offered_qos_profiles: []
      serialization_format: cdr
      type: vtrack/msg/Blobs
      type_description_hash: 
        RIHS01_0e4ae42f522d4897552e2b5869ba9fb0f86c7e9a3423a633a991e583179c45d1
  - message_count: 1
    topic_metadata:
      name: /hypotheses
      offered_qos_profiles: []
      serialization_format: cdr
      type: vtrack/msg/FusedStep
      type_description_hash: 
        RIHS01_c4c29ab10489f9096a0eb332ed9fc4024098316bddad409aabdd68fb1120aae0
  - message_count: 1
    topic_metadata:
      name: /vehicles
      offered_qos_profiles: []
      serialization_format: cdr
      type: vtrack/msg/Estimates
      type_description_hash: 
        RIHS01_fa46706db0afda56eedad2dca1de878d37f9f92f7306a55e90446e944b07acb4
  - message_count: 1
    topic_metadata:
      name: /transits
      offered_qos_profiles: []
      serialization_format: cdr
      type: vtrack/msg/Transit
      type_description_hash: 
        RIHS01_241398697da8bd75eb8ace62613fca0a794e51a01e342bb6f3a79d90631e83a5
  version: 9
