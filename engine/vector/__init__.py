"""The low level of generated code: Python arithmetic is traced to LLVM's vector instructions, compiled and called.

Only this folder knows of LLVM. Nothing here takes text from its callers into the code: arrays are numbered, and
constants are written as their bits.
"""
