// ECP5 cells that Yosys has only as black boxes, in the modes that its synthesis uses.
// Ports that the real cells number bit by bit are buses here.

module MULT18X18D_model (
    input [17:0] A, B, C,
    input SIGNEDA, SIGNEDB, SOURCEA, SOURCEB,
    output [35:0] P
);
    assign P = {{18{SIGNEDA & A[17]}}, A} * {{18{SIGNEDB & B[17]}}, B};
endmodule

// 2,048 bytes of nine bits. Widths below nine leave out each ninth bit. At 18 and 36 the low
// address pins enable the bytes. At 36, port A writes and port B reads, with both ports' data pins.
module DP16KD_model #(
    parameter DATA_WIDTH_A = 18, DATA_WIDTH_B = 18,
    parameter WRITEMODE_A = "NORMAL", WRITEMODE_B = "NORMAL",
    parameter REGMODE_A = "NOREG", REGMODE_B = "NOREG",
    parameter RESETMODE = "SYNC", ASYNC_RESET_RELEASE = "SYNC", GSR = "AUTO",
    parameter CSDECODE_A = "0b000", CSDECODE_B = "0b000",
    parameter CLKAMUX = "CLKA", CLKBMUX = "CLKB",
    parameter [20479:0] INITVAL = 0
) (
    input CLKA, CEA, OCEA, WEA, RSTA, CLKB, CEB, OCEB, WEB, RSTB,
    input [2:0] CSA, CSB,
    input [13:0] ADA, ADB,
    input [17:0] DIA, DIB,
    output [17:0] DOA, DOB
);
    reg [8:0] bytes [0:2047];
    reg [35:0] read_a = 0, read_b = 0;
    reg [20479:0] contents = INITVAL;

    initial begin
        if (REGMODE_A != "NOREG" || REGMODE_B != "NOREG" || CLKAMUX != "CLKA" || CLKBMUX != "CLKB")
            $fatal(1, "a DP16KD is in a mode that has no model");
        for (int n = 0; n < 2048; n++)
            bytes[n] = contents[n / 2 * 20 + n % 2 * 9 +: 9];
    end

    // The bits of byte n that a port would write.
    function automatic [8:0] written(input int width, input [13:0] address, input [10:0] n);
        case (width)
            36: written = {9{n[10:2] == address[13:5] && address[{2'd0, n[1:0]}]}};
            18: written = {9{n[10:1] == address[13:4] && address[{3'd0, n[0]}]}};
            9: written = {9{n == address[13:3]}};
            default: written = n == address[13:3] ? (1 << width) - 1 << (address[2:0] & -width) : 0;
        endcase
    endfunction

    // A bit is undefined while the other port writes it. Here it is inverted, so that it shows.
    function automatic [8:0] byte_at(input is_a, input [10:0] n);
        byte_at = bytes[n];
        if (is_a && CEB && WEB) byte_at ^= written(DATA_WIDTH_B, ADB, n);
        if (!is_a && CEA && WEA) byte_at ^= written(DATA_WIDTH_A, ADA, n);
    endfunction

    function automatic [35:0] read(input is_a, input int width, input [13:0] address);
        case (width)
            36: for (int n = 0; n < 4; n++) read[9 * n +: 9] = byte_at(is_a, {address[13:5], n[1:0]});
            18: read = {byte_at(is_a, {address[13:4], 1'd1}), byte_at(is_a, {address[13:4], 1'd0})};
            9: read = byte_at(is_a, address[13:3]);
            default: read = byte_at(is_a, address[13:3]) >> (address[2:0] & -width) & (1 << width) - 1;
        endcase
    endfunction

    task automatic write(input int width, input [13:0] address, input [35:0] data);
        case (width)
            36: for (int n = 0; n < 4; n++)
                if (address[n]) bytes[{address[13:5], n[1:0]}] <= data[9 * n +: 9];
            18: for (int n = 0; n < 2; n++)
                if (address[n]) bytes[{address[13:4], n[0]}] <= data[9 * n +: 9];
            9: bytes[address[13:3]] <= data[8:0];
            4: bytes[address[13:3]][{1'd0, address[2], 2'd0} +: 4] <= data[3:0];
            2: bytes[address[13:3]][{1'd0, address[2:1], 1'd0} +: 2] <= data[1:0];
            1: bytes[address[13:3]][{1'd0, address[2:0]}] <= data[0];
        endcase
    endtask

    always @(posedge CLKA) begin
        if (CEA && WEA) write(DATA_WIDTH_A, ADA, {DIB, DIA});
        if (RSTA) read_a <= 0;
        else if (CEA && WEA && WRITEMODE_A == "WRITETHROUGH") read_a <= DIA;
        else if (CEA && (!WEA || WRITEMODE_A == "READBEFOREWRITE")) read_a <= read(1, DATA_WIDTH_A, ADA);
    end

    always @(posedge CLKB) begin
        if (CEB && WEB) write(DATA_WIDTH_B, ADB, DIB);
        if (RSTB) read_b <= 0;
        else if (CEB && WEB && WRITEMODE_B == "WRITETHROUGH") read_b <= DIB;
        else if (CEB && (!WEB || WRITEMODE_B == "READBEFOREWRITE")) read_b <= read(0, DATA_WIDTH_B, ADB);
    end

    wire [35:0] out_a = RESETMODE == "ASYNC" && RSTA ? 0 : read_a;
    wire [35:0] out_b = RESETMODE == "ASYNC" && RSTB ? 0 : read_b;
    assign {DOB, DOA} = DATA_WIDTH_B == 36 ? out_b : {out_b[17:0], out_a[17:0]};
endmodule
