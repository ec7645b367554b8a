// The UltraPlus SPRAM. Its contents start unknown, and so is its output after a write.
module SPRAM_model (
    input CLOCK, CHIPSELECT, WREN, STANDBY, SLEEP, POWEROFF,
    input [3:0] MASKWREN,
    input [13:0] ADDRESS,
    input [15:0] DATAIN,
    output reg [15:0] DATAOUT
);
    reg [15:0] words [0:16383];
    wire [15:0] mask = {{4{MASKWREN[3]}}, {4{MASKWREN[2]}}, {4{MASKWREN[1]}}, {4{MASKWREN[0]}}};

    initial for (int n = 0; n < 16384; n++) words[n] = $random;

    always @(posedge CLOCK)
        if (STANDBY || SLEEP || !POWEROFF) DATAOUT <= 0;
        else if (CHIPSELECT && !WREN) DATAOUT <= words[ADDRESS];
        else if (CHIPSELECT) begin
            words[ADDRESS] <= words[ADDRESS] & ~mask | DATAIN & mask;
            DATAOUT <= $random;
        end
endmodule
