# A tricycle forklift with one steered drive wheel, and a lidar on the mast that is not on TF.
# The base is between the load wheels. Give the map with map:=site.yaml.
/**/pipeline:
  ros__parameters:
    version: 1
    stages: [odometry_fusion, scan_frontend, feature_extraction, ekf_proposal, mcl, display]

/**/odometry_fusion:
  ros__parameters:
    vehicle: tricycle
    wheel_radius: 0.115
    wheelbase: 1.35  # Negative if the forks are the front.
    drive_wheel: [drive_wheel_joint]
    steering: [steering_joint]

/**/scan_frontend:
  ros__parameters:
    odometry_source: fused
    mount: [0.84, 0.0, 2.1, 0.0, 0.0, 0.0]
    min_range: 0.5  # The mast.

/**/mcl:
  ros__parameters:
    pose_file: ~/.ros/forklift_pose.yaml  # Carry on from here after switching off.
