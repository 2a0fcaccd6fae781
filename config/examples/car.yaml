# A car with rear encoders, steering angles, an IMU and a receiver. The base is the rear axle.
# Give datum:="LAT LON" for the same map frame on every drive.
/**/pipeline:
  ros__parameters:
    version: 1
    stages: [odometry_fusion, gnss_switcher, display]

/**/odometry_fusion:
  ros__parameters:
    vehicle: car
    wheel_radius: 0.3
    track: 1.5
    wheelbase: 2.5
    left_wheels: [left_wheel_joint]
    right_wheels: [right_wheel_joint]
    steering: [left_steering_joint, right_steering_joint]
    imu_mount: [0.0, 0.0, 0.3, 0.0, 0.0, 0.0]

/**/gnss_switcher:
  ros__parameters:
    antenna: [0.4, 0.0]
    default_sigma: 2.0  # For a receiver that states no accuracy.
