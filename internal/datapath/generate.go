package datapath

//go:generate go tool bpf2go -target bpfel -cc clang-19 -strip llvm-strip-19 -output-stem programs -type reason -type family -type fdb_kind -type dont_fragment -type rp_filter -type fallback -type translated_role -type ip_addr -type split -type refresh -type guard -type subnet -type gateway -type nexthop -type underlay_path -type entry -type watcher -type hook -type way -type report C ../../bpf/vtepd.c -- -I../../headers -Wall -Werror -mcpu=v3 -fno-strict-aliasing
//go:generate go run ./genreasons programs_bpfel.o ../../headers/reasons.h ../model/reason_gen.go ../../docs/reasons.md
