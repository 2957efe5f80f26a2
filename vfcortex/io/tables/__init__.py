"""Tables that people save or type, in any encoding or spreadsheet dialect."""
