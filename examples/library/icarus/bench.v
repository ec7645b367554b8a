// Writes one picture to the exported card, 100 clocks after reset, and records the panel's pins.
`timescale 1ps / 1ps

module bench;
  parameter PERIOD_PS = 0, DURATION_PS = 0;  // check.py sets these from the plan.
  localparam PIXELS = 32 * 8, PIXEL = 2'd0, SHOW = 2'd1;

  reg core_clk = 0, core_rst = 1, valid = 0;
  reg [23:0] picture [0:PIXELS - 1];
  reg [8:0] sent = 0;
  wire ready, clk, lat, oe, a, b, c, d, e, r1, g1, b1, r2, g2, b2;

  led_wall card (
    .core_clk(core_clk), .core_rst(core_rst), .button(1'b0), .detect(1'b0),
    .write_valid(valid), .write_ready(ready), .write_action(sent < PIXELS ? PIXEL : SHOW),
    .write_x(sent[4:0]), .write_y(sent[7:5]), .write_color(picture[sent[7:0]]),
    .clk(clk), .lat(lat), .oe(oe), .a(a), .b(b), .c(c), .d(d), .e(e),
    .j1_r1(r1), .j1_g1(g1), .j1_b1(b1), .j1_r2(r2), .j1_g2(g2), .j1_b2(b2)
  );

  always #(PERIOD_PS / 2) core_clk = !core_clk;

  initial begin
    $readmemh("picture.hex", picture);
    $dumpfile("pins.vcd");
    $dumpvars(0, clk, lat, oe, a, b, c, d, e, r1, g1, b1, r2, g2, b2);
    @(posedge core_clk) core_rst <= 0;
    repeat (100) @(posedge core_clk);
    while (!ready) @(posedge core_clk);  // A source may wait for ready.
    valid <= 1;
  end

  always @(posedge core_clk)
    if (valid && ready) begin
      sent <= sent + 1;
      valid <= sent < PIXELS;
    end

  initial #DURATION_PS $finish;
endmodule
