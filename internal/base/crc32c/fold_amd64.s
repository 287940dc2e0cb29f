#include "textflag.h"

// Multiplying the halves of a 128-bit lane by these moves it 2,048 bits on, modulo the
// polynomial. They are x^(2048+32) and x^(2048-32), bit-reversed and shifted left by one.
DATA multipliers<>+0(SB)/8, $0xdcb17aa4
DATA multipliers<>+8(SB)/8, $0xb9e02b86
GLOBL multipliers<>(SB), RODATA|NOPTR, $16

// FOLD moves a register on by a stride, and adds the input that lies there. 0x96 is a three-way XOR.
#define FOLD(sum, offset) \
	VPCLMULQDQ $0x00, Z4, sum, Z5 \
	VPCLMULQDQ $0x11, Z4, sum, sum \
	VPTERNLOGD $0x96, offset(SI), Z5, sum

// func fold(register uint32, p []byte) uint32
TEXT ·fold(SB), NOSPLIT, $256-36
	MOVQ p_base+8(FP), SI
	MOVQ p_len+16(FP), CX
	MOVL register+0(FP), AX
	VMOVD AX, X0
	VPXORD (SI), Z0, Z0
	VMOVDQU64 64(SI), Z1
	VMOVDQU64 128(SI), Z2
	VMOVDQU64 192(SI), Z3
	VBROADCASTI32X4 multipliers<>(SB), Z4

next:
	ADDQ $256, SI
	SUBQ $256, CX
	JZ   reduce
	PREFETCHT0 1024(SI)
	FOLD(Z0, 0)
	FOLD(Z1, 64)
	FOLD(Z2, 128)
	FOLD(Z3, 192)
	JMP  next

	// What is left has the remainder of all the input, and is short enough for the plain instruction.
reduce:
	VMOVDQU64 Z0, (SP)
	VMOVDQU64 Z1, 64(SP)
	VMOVDQU64 Z2, 128(SP)
	VMOVDQU64 Z3, 192(SP)
	VZEROUPPER
	XORL AX, AX

word:
	CRC32Q (SP)(CX*1), AX
	ADDQ $8, CX
	CMPQ CX, $256
	JB   word
	MOVL AX, ret+32(FP)
	RET
