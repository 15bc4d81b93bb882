# In your project:
#
#     add_subdirectory(path/to/this/folder nestling)
#     target_link_libraries(your_firmware PRIVATE nestling::model)
cmake_minimum_required(VERSION 3.21)
project(nestling C)

# It is found from CMAKE_C_FLAGS. Set it yourself if -mfloat-abi is given some other way.
set(NESTLING_FLOAT_ABI "" CACHE STRING "hard, or soft (which also serves softfp)")
set(abi "${NESTLING_FLOAT_ABI}")
if(NOT abi)
    set(CMAKE_TRY_COMPILE_TARGET_TYPE STATIC_LIBRARY)
    include(CheckCSourceCompiles)
    check_c_source_compiles("int hard_float = __ARM_PCS_VFP;" NESTLING_HARD_FLOAT)
    get_directory_property(options COMPILE_OPTIONS)
    if(NESTLING_HARD_FLOAT OR options MATCHES "-mfloat-abi=hard")
        set(abi hard)
    else()
        set(abi soft)
    endif()
endif()
if(NOT abi MATCHES "^(hard|soft)$")
    message(FATAL_ERROR "NESTLING_FLOAT_ABI is '${abi}', and must be hard or soft")
endif()

add_library(nestling::runtime STATIC IMPORTED GLOBAL)
set_target_properties(nestling::runtime PROPERTIES
    IMPORTED_LOCATION "${CMAKE_CURRENT_SOURCE_DIR}/lib/${abi}/libnestling.a"
    INTERFACE_INCLUDE_DIRECTORIES "${CMAKE_CURRENT_SOURCE_DIR}/include")

# The source is compiled as part of your target, and so with your flags.
add_library(nestling_model INTERFACE)
add_library(nestling::model ALIAS nestling_model)
target_sources(nestling_model INTERFACE "${CMAKE_CURRENT_SOURCE_DIR}/nestling_model.c")
target_link_libraries(nestling_model INTERFACE nestling::runtime)

if(PROJECT_IS_TOP_LEVEL)
    add_executable(example example/main.c example/qemu/startup.c)
    target_link_libraries(example PRIVATE nestling::model)
    target_link_options(example PRIVATE --specs=rdimon.specs -Wl,--section-start=.vectors=0)
endif()
