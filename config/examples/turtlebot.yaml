# A TurtleBot 3 or 4, whose driver gives odom, imu and odom -> base on TF.
# Give the map with map:=site.yaml.
/**/pipeline:
  ros__parameters:
    version: 1
    stages: [odometry_fusion, scan_frontend, feature_extraction, ekf_proposal, mcl, display]

/**/odometry_fusion:
  ros__parameters:
    only_with_raw_sensors: true
    broadcast_tf: false

/**/scan_frontend:
  ros__parameters:
    odometry_source: fused
    min_range: 0.15  # The posts of the upper deck.

/**/mcl:
  ros__parameters:
    transform_tolerance: 1.0  # For a 5 Hz lidar over Wi-Fi.
