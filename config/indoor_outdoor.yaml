# Localize by lidar where there is a map, and by GNSS where there is sky, in one frame.
# Copy this file and add settings under a stage; docs/settings.md lists them.
/**/pipeline:
  ros__parameters:
    version: 1
    stages: [odometry_fusion, scan_frontend, feature_extraction, ekf_proposal, mcl, gnss_switcher,
             handover, display]

/**/scan_frontend:
  ros__parameters:
    odometry_source: fused

/**/mcl:
  ros__parameters:
    pausable: true
    broadcast_tf: false
    topics: {pose: lidar/pose, status: lidar/status, initialpose: lidar/initialpose}

/**/gnss_switcher:
  ros__parameters:
    needs_datum: true
    broadcast_tf: false
    topics: {pose: gnss/pose, status: gnss/status}
