// Temperatures as the site's people read them. The gateway gives numbers in °C, and words already converted.

export const scale = { unit: "°C", size: 1, zero: 0 };
export const useDegrees = (letter) => Object.assign(scale, letter === "F" ? { unit: "°F", size: 1.8, zero: 32 } : { unit: "°C", size: 1, zero: 0 });

// Both keep null and undefined, which a chart tells apart.
export const onScale = (celsius) => (celsius == null ? celsius : scale.size * celsius + scale.zero);
export const asDifference = (celsius) => (celsius == null ? celsius : scale.size * celsius);

export const degrees = (celsius, digits = 2) => (celsius == null ? "—" : `${onScale(celsius).toFixed(digits)} ${scale.unit}`);
export const difference = (celsius, digits = 2) => (celsius == null ? "—" : `${asDifference(celsius).toFixed(digits)} ${scale.unit}`);
export const roundDegrees = (celsius) => `${+onScale(celsius).toFixed(2)} ${scale.unit}`;
