cmake_minimum_required(VERSION 3.21)
project(nav2_msgs C CXX)

include(../common.cmake)
rosidl_generate_interfaces(${PROJECT_NAME} msg/Particle.msg msg/ParticleCloud.msg srv/SetInitialPose.srv DEPENDENCIES geometry_msgs)
ament_package()
