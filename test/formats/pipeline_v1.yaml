/**/pipeline:
  ros__parameters:
    version: 1
    seed: 7
    stages:
    - scan_frontend
    - feature_extraction
    - ekf_proposal
    - mcl
/**/scan_frontend:
  ros__parameters:
    kind: scan_frontend
    base_frame: auto
    odom_frame: auto
    odometry_source: auto
    mount:
    - 0.3
    - 0.0
    - 0.2
    - 3.14
    - 0.0
    - 0.0
    min_range: 0.0
    max_range: 100.0
    height_range:
    - 0.05
    - 2.0
    deskew: true
    translation_noise_from_translation: 0.1
    translation_noise_from_rotation: 0.05
    rotation_noise_from_translation: 0.1
    rotation_noise_from_rotation: 0.1
    max_speed: 15.0
    topics:
      scan: front/scan
/**/feature_extraction:
  ros__parameters:
    kind: feature_extraction
    range_noise: 0.01
    line_tolerance: 0.06
    min_line_points: 4
    min_line_length: 0.15
/**/ekf_proposal:
  ros__parameters:
    kind: ekf_proposal
    max_points: 300
    min_overlap: 0.4
    line_noise: 0.01
    learn_wheel_scale: true
/**/mcl:
  ros__parameters:
    kind: mcl
    map: /maps/site.yaml
    map_frame: map
    initial_pose:
    - 1.0
    - 2.0
    - 0.5
    initial_spread:
    - 0.5
    - 0.26
    proposal: icp
    odometry_share: 0.2
    min_particles: 500
    max_particles: 5000
    kld_error: 0.05
    max_beams: 180
    hit_sigma: 0.1
    independent_beams: 20.0
    broadcast_tf: true
    transform_tolerance: 0.5
