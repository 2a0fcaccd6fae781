# Localize a car by GNSS and odometry, and by the kerbs that a vertical lidar has mapped.
# Copy this file and add settings under a stage; docs/settings.md lists them.
/**/pipeline:
  ros__parameters:
    version: 1
    stages: [odometry_fusion, gnss_switcher, kerb_slam, display]

/**/gnss_switcher:
  ros__parameters:
    is_refined: true
    broadcast_tf: false
    topics: {status: gnss/status}
