project(
  'varsel',
  'c',
  'cython',
  meson_version: '>=1.3',
  default_options: ['buildtype=release'],
)

py = import('python').find_installation(pure: false)

subdir('src/varcore')

install_subdir(
  'python/varsel',
  install_dir: py.get_install_dir(),
  exclude_directories: ['__pycache__'],
)
