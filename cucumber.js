// No `paths`: Cucumber adds those to the files named on the command line.
export default {
  import: ['features/support/register.js', 'features/{support,steps}/**/*.ts'],
  parallel: 2,
  format: ['progress'],
};
