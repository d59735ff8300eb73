export const numberOf = (value: unknown): number | undefined =>
  typeof value === "number" ? value : undefined;

/** For a count or a sum, where none means zero. */
export const countOf = (value: unknown): number => numberOf(value) ?? 0;
