"""The card, or a part of it, as Verilog for another toolchain.

    component -> Amaranth's netlist -> circuit -> simplify -> modules -> text

circuit                gates, registers and memories, made from Amaranth's netlist
simplify               folds constants, drops unused bits, and cuts loops through vectors
names, expressions     plain identifiers, and logic with every width explicit
modules                the hierarchy, and the text of each module
meanings, header       what each port means, and the comment that says so
constraints            the clocks and their crossings, for a timing analyser
export                 chooses what to export, and joins all of the above
"""
