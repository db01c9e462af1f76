# cmake -S . -B build -DCMAKE_BUILD_TYPE=Release -DRANDPROJ_DIR=<randproj.get_include()>
# cmake --build build --parallel
cmake_minimum_required(VERSION 3.16)
project(embed_c C)

file(GLOB_RECURSE RANDPROJ_SOURCES CONFIGURE_DEPENDS "${RANDPROJ_DIR}/src/*.c")
add_library(randproj STATIC ${RANDPROJ_SOURCES})
target_include_directories(randproj PUBLIC "${RANDPROJ_DIR}")
set_target_properties(randproj PROPERTIES
    C_STANDARD 11 C_VISIBILITY_PRESET hidden POSITION_INDEPENDENT_CODE ON)
if(MSVC)
    target_compile_options(randproj PRIVATE $<$<NOT:$<CONFIG:Debug>>:/Ob3>)
    set_target_properties(randproj PROPERTIES INTERPROCEDURAL_OPTIMIZATION OFF)
    if(CMAKE_C_COMPILER_ARCHITECTURE_ID STREQUAL "x64")
        foreach(set AVX2 AVX512)
            string(TOLOWER ${set} prefix)
            file(GLOB files "${RANDPROJ_DIR}/src/instances/${prefix}_*.c")
            set_source_files_properties(${files} PROPERTIES COMPILE_OPTIONS /arch:${set})
        endforeach()
    endif()
else()
    target_compile_options(randproj PRIVATE -ffp-contract=off)
    target_link_libraries(randproj PRIVATE m)
endif()

add_executable(embed_c main.c)
target_link_libraries(embed_c PRIVATE randproj)

add_executable(read_codes read_codes.c)
target_link_libraries(read_codes PRIVATE randproj)
