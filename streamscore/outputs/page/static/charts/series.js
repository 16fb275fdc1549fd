// Rows of bytes on a time grid: the browser's copy of a Series of _series.py. Zero means unknown.

export const decodeBytes = (base64) => Uint8Array.from(atob(base64), (letter) => letter.charCodeAt(0));

export class Series {
  stepS = 1;
  width = 1;
  start = 0;
  bytes = new Uint8Array();

  get end() {
    return this.start + this.bytes.length / this.width;
  }

  // Replaces the rows from the patch's start on, and forgets those that the server forgot.
  merge({ step_s, width, first, start, rows }) {
    const keepFrom = start > this.end || !this.bytes.length ? start : Math.min(start, Math.max(first, this.start));
    const kept = this.bytes.subarray((keepFrom - this.start) * width, (start - this.start) * width);
    const added = decodeBytes(rows);
    const bytes = new Uint8Array(kept.length + added.length);
    bytes.set(kept);
    bytes.set(added, kept.length);
    return Object.assign(this, { stepS: step_s, width, start: keepFrom, bytes });
  }

  at(row, column = 0) {
    return this.bytes[(row - this.start) * this.width + column] ?? 0;
  }

  firstKnown() {
    const offset = this.bytes.findIndex((byte) => byte > 0);
    return this.start + Math.floor(Math.max(offset, 0) / this.width);
  }

  // The rows that an axis shows, as [first, end).
  within({ fromS, toS }) {
    const first = Math.max(this.start, Math.floor(fromS / this.stepS));
    return [first, Math.max(first, Math.min(this.end, Math.ceil(toS / this.stepS)))];
  }

  // The stretches of an axis in which keyOf(row) stays the same.
  runs(axis, keyOf) {
    const runs = [];
    for (let [row, end] = this.within(axis); row < end; row++) {
      const key = keyOf(row);
      if (!runs.length || runs.at(-1).key !== key) runs.push({ key, fromS: row * this.stepS });
      runs.at(-1).toS = (row + 1) * this.stepS;
    }
    return runs;
  }

  // At most about `count` groups of rows. They keep their borders as the axis moves, so nothing shimmers.
  groups(axis, count) {
    const size = Math.ceil((axis.toS - axis.fromS) / this.stepS / count);
    const [first, end] = this.within(axis);
    const groups = [];
    for (let row = first - (first % size); row < end; row += size) groups.push([row, row + size]);
    return groups;
  }
}
