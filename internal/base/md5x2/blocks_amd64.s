#include "textflag.h"

// Each step of MD5 (RFC 1321) needs the result of the last, which leaves most of a
// processor idle. A second stream fills it.

#define A1 AX
#define B1 BX
#define C1 CX
#define D1 DX
#define A2 R8
#define B2 R9
#define C2 R10
#define D2 R11
#define T R12

// The steps are written so that as little as possible waits for b, which is the newest.
#define BEGIN(a, input, k) ADDL $k, a; ADDL input, a
#define END(a, b, shift) ADDL T, a; ROLL $shift, a; ADDL b, a

#define STEP_F(a, b, c, d, input, k, shift) \
	BEGIN(a, input, k); MOVL c, T; XORL d, T; ANDL b, T; XORL d, T; END(a, b, shift)

#define STEP_G(a, b, c, d, input, k, shift) \
	BEGIN(a, input, k); MOVL d, T; NOTL T; ANDL c, T; ADDL T, a; MOVL d, T; ANDL b, T; END(a, b, shift)

#define STEP_H(a, b, c, d, input, k, shift) \
	BEGIN(a, input, k); MOVL c, T; XORL d, T; XORL b, T; END(a, b, shift)

#define STEP_I(a, b, c, d, input, k, shift) \
	BEGIN(a, input, k); MOVL d, T; NOTL T; ORL b, T; XORL c, T; END(a, b, shift)

#define BOTH(step, a1, b1, c1, d1, a2, b2, c2, d2, word, k, shift) \
	step(a1, b1, c1, d1, (4*word)(SI), k, shift); \
	step(a2, b2, c2, d2, (4*word)(DI), k, shift)

#define ACCUMULATE(register, offset) ADDL offset(T), register; MOVL register, offset(T)

// func blocks(states *[2]state, p, q *byte, count int)
TEXT ·blocks(SB), NOSPLIT, $0-32
	MOVQ states+0(FP), T
	MOVQ p+8(FP), SI
	MOVQ q+16(FP), DI
	MOVQ count+24(FP), R13
	MOVL 0(T), A1
	MOVL 4(T), B1
	MOVL 8(T), C1
	MOVL 12(T), D1
	MOVL 16(T), A2
	MOVL 20(T), B2
	MOVL 24(T), C2
	MOVL 28(T), D2

block:
	BOTH(STEP_F, A1, B1, C1, D1, A2, B2, C2, D2, 0, 0xd76aa478, 7)
	BOTH(STEP_F, D1, A1, B1, C1, D2, A2, B2, C2, 1, 0xe8c7b756, 12)
	BOTH(STEP_F, C1, D1, A1, B1, C2, D2, A2, B2, 2, 0x242070db, 17)
	BOTH(STEP_F, B1, C1, D1, A1, B2, C2, D2, A2, 3, 0xc1bdceee, 22)
	BOTH(STEP_F, A1, B1, C1, D1, A2, B2, C2, D2, 4, 0xf57c0faf, 7)
	BOTH(STEP_F, D1, A1, B1, C1, D2, A2, B2, C2, 5, 0x4787c62a, 12)
	BOTH(STEP_F, C1, D1, A1, B1, C2, D2, A2, B2, 6, 0xa8304613, 17)
	BOTH(STEP_F, B1, C1, D1, A1, B2, C2, D2, A2, 7, 0xfd469501, 22)
	BOTH(STEP_F, A1, B1, C1, D1, A2, B2, C2, D2, 8, 0x698098d8, 7)
	BOTH(STEP_F, D1, A1, B1, C1, D2, A2, B2, C2, 9, 0x8b44f7af, 12)
	BOTH(STEP_F, C1, D1, A1, B1, C2, D2, A2, B2, 10, 0xffff5bb1, 17)
	BOTH(STEP_F, B1, C1, D1, A1, B2, C2, D2, A2, 11, 0x895cd7be, 22)
	BOTH(STEP_F, A1, B1, C1, D1, A2, B2, C2, D2, 12, 0x6b901122, 7)
	BOTH(STEP_F, D1, A1, B1, C1, D2, A2, B2, C2, 13, 0xfd987193, 12)
	BOTH(STEP_F, C1, D1, A1, B1, C2, D2, A2, B2, 14, 0xa679438e, 17)
	BOTH(STEP_F, B1, C1, D1, A1, B2, C2, D2, A2, 15, 0x49b40821, 22)

	BOTH(STEP_G, A1, B1, C1, D1, A2, B2, C2, D2, 1, 0xf61e2562, 5)
	BOTH(STEP_G, D1, A1, B1, C1, D2, A2, B2, C2, 6, 0xc040b340, 9)
	BOTH(STEP_G, C1, D1, A1, B1, C2, D2, A2, B2, 11, 0x265e5a51, 14)
	BOTH(STEP_G, B1, C1, D1, A1, B2, C2, D2, A2, 0, 0xe9b6c7aa, 20)
	BOTH(STEP_G, A1, B1, C1, D1, A2, B2, C2, D2, 5, 0xd62f105d, 5)
	BOTH(STEP_G, D1, A1, B1, C1, D2, A2, B2, C2, 10, 0x02441453, 9)
	BOTH(STEP_G, C1, D1, A1, B1, C2, D2, A2, B2, 15, 0xd8a1e681, 14)
	BOTH(STEP_G, B1, C1, D1, A1, B2, C2, D2, A2, 4, 0xe7d3fbc8, 20)
	BOTH(STEP_G, A1, B1, C1, D1, A2, B2, C2, D2, 9, 0x21e1cde6, 5)
	BOTH(STEP_G, D1, A1, B1, C1, D2, A2, B2, C2, 14, 0xc33707d6, 9)
	BOTH(STEP_G, C1, D1, A1, B1, C2, D2, A2, B2, 3, 0xf4d50d87, 14)
	BOTH(STEP_G, B1, C1, D1, A1, B2, C2, D2, A2, 8, 0x455a14ed, 20)
	BOTH(STEP_G, A1, B1, C1, D1, A2, B2, C2, D2, 13, 0xa9e3e905, 5)
	BOTH(STEP_G, D1, A1, B1, C1, D2, A2, B2, C2, 2, 0xfcefa3f8, 9)
	BOTH(STEP_G, C1, D1, A1, B1, C2, D2, A2, B2, 7, 0x676f02d9, 14)
	BOTH(STEP_G, B1, C1, D1, A1, B2, C2, D2, A2, 12, 0x8d2a4c8a, 20)

	BOTH(STEP_H, A1, B1, C1, D1, A2, B2, C2, D2, 5, 0xfffa3942, 4)
	BOTH(STEP_H, D1, A1, B1, C1, D2, A2, B2, C2, 8, 0x8771f681, 11)
	BOTH(STEP_H, C1, D1, A1, B1, C2, D2, A2, B2, 11, 0x6d9d6122, 16)
	BOTH(STEP_H, B1, C1, D1, A1, B2, C2, D2, A2, 14, 0xfde5380c, 23)
	BOTH(STEP_H, A1, B1, C1, D1, A2, B2, C2, D2, 1, 0xa4beea44, 4)
	BOTH(STEP_H, D1, A1, B1, C1, D2, A2, B2, C2, 4, 0x4bdecfa9, 11)
	BOTH(STEP_H, C1, D1, A1, B1, C2, D2, A2, B2, 7, 0xf6bb4b60, 16)
	BOTH(STEP_H, B1, C1, D1, A1, B2, C2, D2, A2, 10, 0xbebfbc70, 23)
	BOTH(STEP_H, A1, B1, C1, D1, A2, B2, C2, D2, 13, 0x289b7ec6, 4)
	BOTH(STEP_H, D1, A1, B1, C1, D2, A2, B2, C2, 0, 0xeaa127fa, 11)
	BOTH(STEP_H, C1, D1, A1, B1, C2, D2, A2, B2, 3, 0xd4ef3085, 16)
	BOTH(STEP_H, B1, C1, D1, A1, B2, C2, D2, A2, 6, 0x04881d05, 23)
	BOTH(STEP_H, A1, B1, C1, D1, A2, B2, C2, D2, 9, 0xd9d4d039, 4)
	BOTH(STEP_H, D1, A1, B1, C1, D2, A2, B2, C2, 12, 0xe6db99e5, 11)
	BOTH(STEP_H, C1, D1, A1, B1, C2, D2, A2, B2, 15, 0x1fa27cf8, 16)
	BOTH(STEP_H, B1, C1, D1, A1, B2, C2, D2, A2, 2, 0xc4ac5665, 23)

	BOTH(STEP_I, A1, B1, C1, D1, A2, B2, C2, D2, 0, 0xf4292244, 6)
	BOTH(STEP_I, D1, A1, B1, C1, D2, A2, B2, C2, 7, 0x432aff97, 10)
	BOTH(STEP_I, C1, D1, A1, B1, C2, D2, A2, B2, 14, 0xab9423a7, 15)
	BOTH(STEP_I, B1, C1, D1, A1, B2, C2, D2, A2, 5, 0xfc93a039, 21)
	BOTH(STEP_I, A1, B1, C1, D1, A2, B2, C2, D2, 12, 0x655b59c3, 6)
	BOTH(STEP_I, D1, A1, B1, C1, D2, A2, B2, C2, 3, 0x8f0ccc92, 10)
	BOTH(STEP_I, C1, D1, A1, B1, C2, D2, A2, B2, 10, 0xffeff47d, 15)
	BOTH(STEP_I, B1, C1, D1, A1, B2, C2, D2, A2, 1, 0x85845dd1, 21)
	BOTH(STEP_I, A1, B1, C1, D1, A2, B2, C2, D2, 8, 0x6fa87e4f, 6)
	BOTH(STEP_I, D1, A1, B1, C1, D2, A2, B2, C2, 15, 0xfe2ce6e0, 10)
	BOTH(STEP_I, C1, D1, A1, B1, C2, D2, A2, B2, 6, 0xa3014314, 15)
	BOTH(STEP_I, B1, C1, D1, A1, B2, C2, D2, A2, 13, 0x4e0811a1, 21)
	BOTH(STEP_I, A1, B1, C1, D1, A2, B2, C2, D2, 4, 0xf7537e82, 6)
	BOTH(STEP_I, D1, A1, B1, C1, D2, A2, B2, C2, 11, 0xbd3af235, 10)
	BOTH(STEP_I, C1, D1, A1, B1, C2, D2, A2, B2, 2, 0x2ad7d2bb, 15)
	BOTH(STEP_I, B1, C1, D1, A1, B2, C2, D2, A2, 9, 0xeb86d391, 21)

	MOVQ states+0(FP), T
	ACCUMULATE(A1, 0)
	ACCUMULATE(B1, 4)
	ACCUMULATE(C1, 8)
	ACCUMULATE(D1, 12)
	ACCUMULATE(A2, 16)
	ACCUMULATE(B2, 20)
	ACCUMULATE(C2, 24)
	ACCUMULATE(D2, 28)
	ADDQ $64, SI
	ADDQ $64, DI
	DECQ R13
	JNZ  block
	RET
