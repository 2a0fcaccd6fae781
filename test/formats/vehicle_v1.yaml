# A sample of format version 1. It must open in every later release: never edit it.
version: 1
vehicle: four_wheel
wheel_radius: 0.36
track: 1.57
wheelbase: 2.65
left_wheels: [fl, -rl]
right_wheels: [fr, rr]
steering: [steering_column]
steering_ratio: 15.2
steering_offset: 0.001
imu_mount: [1.5, 0, 0.9, 3.14159, 0, 0]
gyro_noise: 0.0003
antenna: [1.2, 0]
mount: [3.5, 0, 0.4, 0, 0, 0]
