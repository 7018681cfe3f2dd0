//go:build !purego

#include "go_asm.h"
#include "textflag.h"

// Y0-Y3, Y4-Y7 and Y8-Y11 each hold the diagonals a, b, c and d of two blocks. The
// three pairs are independent, which keeps the processor's units busy. Y12-Y15 are
// scratch. DI is dst, SI src, CX the groups left, and BX the state.

// A mix is: to ^= (x + y) rotated left by n.
#define SHIFTING(to, x, y, n) \
	VPADDD x, y, Y12;            \
	VPSLLD $n, Y12, Y13;         \
	VPSRLD $(32-n), Y12, Y12;    \
	VPXOR  Y13, to, to;          \
	VPXOR  Y12, to, to

#define ROTATING(to, x, y, n) \
	VPADDD x, y, Y12;    \
	VPROLD $n, Y12, Y12; \
	VPXOR  Y12, to, to

// TURN transposes the matrix, after which b and d have changed places.
#define TURN(b, c, d) \
	VPSHUFD $0x93, b, b; \
	VPSHUFD $0x4e, c, c; \
	VPSHUFD $0x39, d, d

// ROUND is the quarter round on every column of all three pairs, and then a TURN.
#define ROUND(MIX, b0, d0, b1, d1, b2, d2) \
	MIX(b0, Y0, d0, 7); MIX(b1, Y4, d1, 7); MIX(b2, Y8, d2, 7);     \
	MIX(Y2, b0, Y0, 9); MIX(Y6, b1, Y4, 9); MIX(Y10, b2, Y8, 9);    \
	MIX(d0, Y2, b0, 13); MIX(d1, Y6, b1, 13); MIX(d2, Y10, b2, 13); \
	MIX(Y0, d0, Y2, 18); MIX(Y4, d1, Y6, 18); MIX(Y8, d2, Y10, 18); \
	TURN(b0, Y2, d0); TURN(b1, Y6, d1); TURN(b2, Y10, d2)

#define LOAD(pair, a, b, c, d) \
	VMOVDQU diagonals_a(BX), a;             \
	VMOVDQU diagonals_b(BX), b;             \
	VMOVDQU (diagonals_c+32*pair)(BX), c;   \
	VMOVDQU diagonals_d(BX), d

// EMIT encrypts 32 bytes with the low (0x20) or high (0x31) halves of two rows.
#define EMIT(halves, first, second, at) \
	VPERM2I128 $halves, second, first, Y12; \
	VPXOR      (at)(SI), Y12, Y12;          \
	VMOVDQU    Y12, (at)(DI)

// FINISH adds the input to a pair, steps its counters, turns its diagonals back
// into the rows a, b, c and d, and encrypts two blocks.
#define FINISH(pair, a, b, c, d) \
	VMOVDQU  (diagonals_c+32*pair)(BX), Y12; \
	VPADDD   diagonals_a(BX), a, a;          \
	VPADDD   diagonals_b(BX), b, b;          \
	VPADDD   Y12, c, c;                      \
	VPADDD   diagonals_d(BX), d, d;          \
	VPADDD   diagonals_step(BX), Y12, Y12;   \
	VMOVDQU  Y12, (diagonals_c+32*pair)(BX); \
	VPBLENDD $0xaa, d, a, Y12;               \
	VPBLENDD $0xaa, a, b, Y13;               \
	VPBLENDD $0xaa, b, c, Y14;               \
	VPBLENDD $0xaa, c, d, Y15;               \
	VPBLENDD $0xcc, Y14, Y12, a;             \
	VPBLENDD $0xcc, Y15, Y13, b;             \
	VPBLENDD $0xcc, Y12, Y14, c;             \
	VPBLENDD $0xcc, Y13, Y15, d;             \
	EMIT(0x20, a, b, 128*pair);              \
	EMIT(0x20, c, d, 128*pair+32);           \
	EMIT(0x31, a, b, 128*pair+64);           \
	EMIT(0x31, c, d, 128*pair+96)

#define GROUPS(MIX) \
group:                                     \
	LOAD(0, Y0, Y1, Y2, Y3);               \
	LOAD(1, Y4, Y5, Y6, Y7);               \
	LOAD(2, Y8, Y9, Y10, Y11);             \
	MOVL $10, AX;                          \
rounds:                                    \
	ROUND(MIX, Y1, Y3, Y5, Y7, Y9, Y11);   \
	ROUND(MIX, Y3, Y1, Y7, Y5, Y11, Y9);   \
	DECL AX;                               \
	JNZ  rounds;                           \
	FINISH(0, Y0, Y1, Y2, Y3);             \
	FINISH(1, Y4, Y5, Y6, Y7);             \
	FINISH(2, Y8, Y9, Y10, Y11);           \
	ADDQ $const_groupSize, SI;             \
	ADDQ $const_groupSize, DI;             \
	DECQ CX;                               \
	JNZ  group;                            \
	VZEROUPPER

TEXT ·groupsAVX2(SB), NOSPLIT, $0-32
	MOVQ dst+0(FP), DI
	MOVQ src+8(FP), SI
	MOVQ groups+16(FP), CX
	MOVQ state+24(FP), BX
	GROUPS(SHIFTING)
	RET

TEXT ·groupsAVX512(SB), NOSPLIT, $0-32
	MOVQ dst+0(FP), DI
	MOVQ src+8(FP), SI
	MOVQ groups+16(FP), CX
	MOVQ state+24(FP), BX
	GROUPS(ROTATING)
	RET
