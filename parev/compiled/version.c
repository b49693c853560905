/* Lets Python tell whether this library was built from the sources beside it. */
unsigned long source_checksum(void) { return SOURCE_CHECKSUM; }
