cmake_minimum_required(VERSION 3.20)
project(cctmpc_ros)

option(CCTMPC_WHEEL "Build for a wheel, where setuptools installs the Python code" OFF)

find_package(ament_cmake REQUIRED)
find_package(ament_cmake_python REQUIRED)
find_package(rosidl_default_generators REQUIRED)
find_package(std_msgs REQUIRED)

file(GLOB messages RELATIVE "${CMAKE_CURRENT_SOURCE_DIR}" CONFIGURE_DEPENDS msg/*.msg)
rosidl_generate_interfaces(${PROJECT_NAME} ${messages} DEPENDENCIES std_msgs)
ament_export_dependencies(rosidl_default_runtime)

install(PROGRAMS scripts/controller scripts/recorder scripts/simulator scripts/view
  DESTINATION lib/${PROJECT_NAME})
install(DIRECTORY config launch resource DESTINATION share/${PROJECT_NAME}
  PATTERN "__pycache__" EXCLUDE)

if(NOT CCTMPC_WHEEL)
  # ament_python_install_package would clash with rosidl's package of the same name, so the
  # modules go in beside rosidl's own __init__.py.
  set(destination "${PYTHON_INSTALL_DIR}/${PROJECT_NAME}")
  file(GLOB modules CONFIGURE_DEPENDS ${PROJECT_NAME}/[a-z]*.py ${PROJECT_NAME}/_[a-z]*.py)
  install(FILES ${modules} DESTINATION "${destination}")
  file(GLOB markers CONFIGURE_DEPENDS ${PROJECT_NAME}/*/__init__.py)
  foreach(marker IN LISTS markers)
    get_filename_component(folder "${marker}" DIRECTORY)
    install(DIRECTORY "${folder}" DESTINATION "${destination}" PATTERN "__pycache__" EXCLUDE)
  endforeach()
  install(PROGRAMS scripts/cctmpc DESTINATION lib/${PROJECT_NAME})
  install(PROGRAMS scripts/cctmpc DESTINATION bin)

  if(BUILD_TESTING)
    # -P keeps the checkout off the path, so that the tests run what was installed.
    add_test(NAME pytest
      COMMAND sh -c ". \"$0/share/${PROJECT_NAME}/local_setup.sh\" && exec \"$@\""
        "${CMAKE_INSTALL_PREFIX}" "${Python3_EXECUTABLE}" -P -m pytest -p no:cacheprovider
        -m "not slow" "${CMAKE_CURRENT_SOURCE_DIR}/test")
    set_tests_properties(pytest PROPERTIES TIMEOUT 1200)
  endif()
endif()

ament_package()

# ROS 2 wheels from PyPI export include paths of the machine that built them.
get_directory_property(imported IMPORTED_TARGETS)
list(FILTER imported INCLUDE REGEX "__rosidl_generator_py$")
foreach(target IN LISTS imported)
  get_target_property(folders ${target} INTERFACE_INCLUDE_DIRECTORIES)
  set(existing "")
  foreach(folder IN LISTS folders)
    if(EXISTS "${folder}")
      list(APPEND existing "${folder}")
    endif()
  endforeach()
  set_target_properties(${target} PROPERTIES INTERFACE_INCLUDE_DIRECTORIES "${existing}")
endforeach()
