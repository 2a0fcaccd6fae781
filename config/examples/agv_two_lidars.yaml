# A differential AGV with a safety lidar at each of two opposite corners, and an IMU.
# The mounts come from TF. Give the map with map:=site.yaml.
/**/pipeline:
  ros__parameters:
    version: 1
    stages: [odometry_fusion, scan_frontend, feature_extraction, ekf_proposal, mcl, display]

/**/odometry_fusion:
  ros__parameters:
    vehicle: differential
    wheel_radius: 0.1
    track: 0.66
    left_wheels: [left_wheel_joint]
    right_wheels: [right_wheel_joint]

/**/scan_frontend:
  ros__parameters:
    odometry_source: fused
    min_range: 0.1
    topics:
      scan: [front/scan, rear/scan]

/**/mcl:
  ros__parameters:
    pose_file: ~/.ros/agv_pose.yaml  # Carry on from here after switching off.
