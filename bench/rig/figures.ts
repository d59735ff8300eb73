export function quantile(values: readonly number[], share: number): number {
  return values.toSorted((a, b) => a - b)[Math.round(share * (values.length - 1))] ?? Number.NaN;
}

export function median(values: readonly number[]): number {
  return quantile(values, 0.5);
}

export function sum(values: readonly number[]): number {
  return values.reduce((total, value) => total + value, 0);
}

/** The median of the rounds' own ratios, and then their quartiles. */
export function ratio(ours: readonly number[], baseline: readonly number[]): string {
  const ratios = ours.map((value, round) => value / (baseline[round] ?? Number.NaN));
  const [low, middle, high] = [0.25, 0.5, 0.75].map((share) => quantile(ratios, share).toFixed(2));
  return `${middle}× (${low}–${high})`;
}

/** Measures every contender in each round, starting one further along each time, so that drift favours none. */
export async function interleave<Contender, Figure>(
  rounds: number,
  contenders: readonly Contender[],
  measure: (contender: Contender) => Promise<Figure>,
): Promise<(contender: Contender) => Figure[]> {
  const figures = new Map<Contender, Figure[]>(contenders.map((contender) => [contender, []]));
  for (let round = 0; round < rounds; round++) {
    const first = round % contenders.length;
    for (const contender of [...contenders.slice(first), ...contenders.slice(0, first)])
      figures.get(contender)?.push(await measure(contender));
  }
  return (contender) => figures.get(contender) ?? [];
}

/** Prints rows that have the same keys as a Markdown table. */
export function printTable(title: string, rows: readonly object[]): void {
  const head = Object.keys(rows[0] ?? {});
  const lines = [head, ...rows.map((row) => Object.values(row).map(String))];
  const widths = head.map((_, column) => Math.max(...lines.map((line) => line[column]?.length ?? 0)));
  const text = lines
    .toSpliced(
      1,
      0,
      widths.map((width) => "-".repeat(width)),
    )
    .map((line) => `| ${line.map((cell, column) => cell.padEnd(widths[column] ?? 0)).join(" | ")} |`);
  console.log(`\n${title}\n\n${text.join("\n")}`);
}
