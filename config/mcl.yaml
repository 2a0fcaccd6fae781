# Localize in an occupancy grid with the hybrid EKF-over-MCL filter.
# Copy this file and add settings under a stage; docs/settings.md lists them.
/**/pipeline:
  ros__parameters:
    version: 1
    stages: [odometry_fusion, scan_frontend, feature_extraction, ekf_proposal, mcl, display]

/**/odometry_fusion:
  ros__parameters:
    only_with_raw_sensors: true

/**/scan_frontend:
  ros__parameters:
    odometry_source: fused

/**/mcl:
  ros__parameters:
    proposal: ekf
