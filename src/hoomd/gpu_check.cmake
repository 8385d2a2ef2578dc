# `make gpu`: compiles the kernels and the classes that launch them, as a HOOMD-blue built for CUDA
# would have them compiled. It needs nvcc and headers, but no GPU and no such HOOMD-blue.
# It then compares the symbols that the objects need with those that are defined.

if(NOT CMAKE_CUDA_ARCHITECTURES)
    set(CMAKE_CUDA_ARCHITECTURES 80-real)
endif()
enable_language(CUDA)

# A HOOMD-blue built for the CPU installs none of MPCD's device headers. The component uses nothing
# of MPCD, so it is compiled as for a HOOMD-blue built without it.
if(NOT ENABLE_HIP)
    get_target_property(definitions HOOMD::_hoomd INTERFACE_COMPILE_DEFINITIONS)
    list(REMOVE_ITEM definitions BUILD_MPCD)
    set_target_properties(HOOMD::_hoomd PROPERTIES INTERFACE_COMPILE_DEFINITIONS "${definitions}")
endif()

add_library(gpu_check OBJECT ${host_sources} ${device_sources})
set_target_properties(gpu_check PROPERTIES CXX_VISIBILITY_PRESET hidden CUDA_STANDARD 17)
target_link_libraries(gpu_check PRIVATE h4d_hoomd_settings)
target_compile_definitions(gpu_check PRIVATE ENABLE_HIP __HIP_PLATFORM_NVCC__)
target_include_directories(gpu_check SYSTEM PRIVATE
                           "${hoomd_package}/include/hoomd/extern/HIP/include"
                           ${CMAKE_CUDA_TOOLKIT_INCLUDE_DIRECTORIES})
target_compile_options(gpu_check PRIVATE "$<$<COMPILE_LANGUAGE:CUDA>:--Werror=all-warnings>")

add_custom_target(gpu_symbols
                  COMMAND ${Python_EXECUTABLE} "${PROJECT_SOURCE_DIR}/checks/gpu/symbols.py"
                          $<TARGET_OBJECTS:gpu_check>
                          --hoomd $<TARGET_FILE:HOOMD::_hoomd> $<TARGET_FILE:HOOMD::_md>
                          $<$<NOT:$<BOOL:${ENABLE_HIP}>>:--cpu-build>
                  COMMAND_EXPAND_LISTS VERBATIM)
add_dependencies(gpu_symbols gpu_check)
