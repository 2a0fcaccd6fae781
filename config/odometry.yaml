# Fuse wheels, gyro and accelerometer into odometry.
# Copy this file and add settings under a stage; docs/settings.md lists them.
/**/pipeline:
  ros__parameters:
    version: 1
    stages: [odometry_fusion, display]

/**/display:
  ros__parameters:
    follows: odometry
    map_frame: odom
