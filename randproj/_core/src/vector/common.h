/* What every vector layer starts from. portable.h says what a layer provides. */
#pragma once
#include <math.h>
#include <stdlib.h>
#include <string.h>

#include "../compiler.h"
#include "../core.h"

#ifndef BITS
#define BITS 64
#define KERNELS rp_default
#endif

#if BITS == 32
typedef float real;
typedef uint32_t real_bits;
#else
typedef double real;
typedef uint64_t real_bits;
#endif
