/* A vector of doubles that starts on a cache line. Loads that straddle two take twice as long. */
#ifndef GRM_ALIGNED_H
#define GRM_ALIGNED_H

#include <cstddef>
#include <cstdint>
#include <new>
#include <vector>

template <class T> struct GrmAligned {
    typedef T value_type;
    GrmAligned() {}
    template <class U> GrmAligned(const GrmAligned<U> &) {}
    bool operator==(const GrmAligned &) const { return true; }
    bool operator!=(const GrmAligned &) const { return false; }

    /* The byte before the start says how far back the allocation begins. */
    T *allocate(std::size_t n) {
        unsigned char *raw = static_cast<unsigned char *>(::operator new(n * sizeof(T) + 64));
        unsigned char gap = 64 - reinterpret_cast<std::uintptr_t>(raw) % 64;
        raw[gap - 1] = gap;
        return reinterpret_cast<T *>(raw + gap);
    }

    void deallocate(T *values, std::size_t) {
        unsigned char *start = reinterpret_cast<unsigned char *>(values);
        ::operator delete(start - start[-1]);
    }
};

#endif
